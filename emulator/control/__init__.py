"""What a policy is told, what it may decide, and how its plans are put in force."""
