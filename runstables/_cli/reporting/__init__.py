"""What the commands say of a file and its result, as text, as JSON and as a picture."""
