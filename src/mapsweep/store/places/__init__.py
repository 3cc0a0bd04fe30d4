"""Where a store can lie: in a folder, or in an S3 bucket."""
