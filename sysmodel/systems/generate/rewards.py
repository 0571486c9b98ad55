"""A system's reward, as a rate over its generated state and costs on its generated rules."""

from sysmodel.rules import expressions as ex
from sysmodel.rules.model import Reward
from sysmodel.systems.generate.maker import Maker


def add_reward(maker: Maker, name: str) -> None:
    own = maker.design.rewards[name]
    nothing = ex.const(0.0)
    terms = [nothing]
    for amounts, when_down in ((own.up, False), (own.down, True)):
        for event, amount in amounts.items():
            down = maker.view.down(event)
            terms.append(
                ex.choice(down if when_down else ex.logical_not(down), ex.const(maker.number(amount)), nothing)
            )
    maker.draft.rewards.append(Reward(name, ex.add(*terms), while_down=own.while_down, where=own.where))
