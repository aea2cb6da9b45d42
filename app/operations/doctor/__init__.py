"""`sealedlot doctor`: examines an installation, changes nothing, and shows no arm."""
