"""Random draws by sample index: uniform numbers from a sampler, then each distribution's quantiles."""
