# Classical Kiefer-Wolfowitz: two calls for each parameter.
name: kw
