"""How functions are compiled, and how their code is kept from one run to the next."""
