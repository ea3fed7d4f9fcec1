"""The flags of the commands: their definitions, and the arguments that they become."""
