"""Find the price of a probe that gives the configured `spend` or `delay_goal`.

The price θ is the delay, in item-seconds, that a probe must save to be worth making. A target with
the steady rate π that is probed every T seconds costs θ/T a second in probes and πT/2 in delay.
The sum is least at T = √(2θ/π). So one price sets every target's interval, and a higher price means
fewer probes and more delay.

The code works with the *scale*, √(2θ). A target's demand is √π, so T = scale ÷ demand. That form
also serves for weights, and for the policies whose demand is not a square root.

`steady_state` predicts the probes and the delay that a scale would give, and solves for the scale.
`spend_history` measures how far such predictions have been off. `controller` joins the two.
"""
