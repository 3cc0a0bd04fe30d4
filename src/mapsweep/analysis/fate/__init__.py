"""The long-run fate of each orbit. docs/verdicts.md states the rules and how they can err."""
