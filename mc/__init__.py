"""Monte Carlo estimates, and guaranteed bounds. This package never imports `exact`.

- `statistics`: what every sampler shares. Start here, with `statistics.stopping`.
- `paths`: importance sampling of rule models.
- `static`: importance sampling of fault trees and networks.
- `nets`: discrete-event simulation of timed Petri nets.
- `bounds`: guaranteed bounds, by uniformized path enumeration.
- `options`: what a run is asked for.
"""
