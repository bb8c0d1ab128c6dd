"""What the API and the workers share: settings, job records in Redis, and arrays in files."""
