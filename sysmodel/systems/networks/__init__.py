"""Networks: graphs whose links and nodes fail, and which work while their terminals are connected.

Start with `network`. `reduction` has series-parallel reductions, `gates` writes connectivity as a circuit, and
`topologies` generates regular graphs.
"""
