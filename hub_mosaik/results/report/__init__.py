"""The plots, and the HTML page that shows them. They are made from results alone."""
