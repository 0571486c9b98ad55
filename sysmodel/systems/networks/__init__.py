"""Networks: graphs whose links and nodes fail, and which work while their terminals are connected."""
