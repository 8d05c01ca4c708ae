"""What the methods that work on prices share. Prices and strikes are in units of the forward."""
