"""What is planned and what a plan is: the types that every other part shares."""
