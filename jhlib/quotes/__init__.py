"""Users' files of quotes and prices, read as people save them."""
