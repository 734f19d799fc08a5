"""The buses, which join a connection to a protocol. They detect batteries, read them and send to them."""
