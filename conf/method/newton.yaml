# Steps through the inverse of an estimated Hessian.
name: newton
gradient: kw
