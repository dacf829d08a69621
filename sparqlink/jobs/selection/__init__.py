"""From the rows of a query and people's decisions to links, a review queue and clusters. It never touches a store."""
