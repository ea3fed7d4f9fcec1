"""Least-squares fits, and the residuals that they leave."""
