"""Getting kits to the sites: the depot, orders, marks, and what each role sees of them."""
