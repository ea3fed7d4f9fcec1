"""The search for every bump: fits that leave bumps out, the search itself, and its result."""
