"""What is modelled: expressions, reactions, distributions, models of c, events, networks, and their JSON form."""
