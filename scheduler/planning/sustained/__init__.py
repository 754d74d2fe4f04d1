"""A floor to which lots keep coming: a history played again, or the load of a quarter ahead."""
