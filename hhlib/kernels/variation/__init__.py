"""Final sizes where cases differ in infectiousness (Ball 1986).

Each case multiplies all its hazards onto housemates by its own gamma variable, of mean 1 and
`variance` 1/k. A set of housemates whose hazards from one case add up to x then all escape that
case with the chance

    φ(x) = (1 + x/k)^(−k),

in place of exp(−x). Nothing else changes. `pools` has φ, `likelihood` serves fits, and `risks`
serves predictions.
"""
