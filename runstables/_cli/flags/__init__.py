"""The flags of the commands: their definitions, their values, and the arguments that they become."""
