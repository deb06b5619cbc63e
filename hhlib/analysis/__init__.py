"""Whatever refits or simulates to judge a fit: checks, comparison, rivals and recovery."""
