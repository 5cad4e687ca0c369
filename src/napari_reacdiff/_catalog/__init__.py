"""What every filter is made of: parameters, the registry, jobs and recipes."""
