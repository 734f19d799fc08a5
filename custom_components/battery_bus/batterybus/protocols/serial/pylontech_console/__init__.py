"""The text console of Pylontech and Pytes batteries."""
