"""What flows produce: runs in progress, storing results, and reading them back."""
