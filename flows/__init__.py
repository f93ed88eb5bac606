"""What happens when: Prefect tasks and flows, deployments, the command line."""
