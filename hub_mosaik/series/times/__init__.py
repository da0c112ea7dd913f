"""From a table's dates and clock readings to intervals in UTC."""
