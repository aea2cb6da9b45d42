"""What every HTTP route shares: authentication, strict input and problem replies."""
