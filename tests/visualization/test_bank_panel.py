import pandas as pd

import abm
from visualization.app.picture.bank_panel import _chain


class Quitter(abm.Bank):
    def step(self):
        if self.model.round == 0:
            self.model.keep_running()

    def must_fail(self):
        return self.equity < 0 or (self.name == "B" and self.model.round == 1)


def test_the_chain_has_words_for_a_rule_of_the_banks_class():
    system = abm.load(pd.DataFrame({"bank": ["<A>", "B"], "capital": [1, 2]}), [[0, 3], [0, 0]])
    assert "by a rule of its class" in _chain(abm.run(system, bank_class=Quitter, history=True), "B")
    assert "&lt;A&gt; loses 3 on B and fails in round 1." in _chain(abm.run(system, fail="B", history=True), "<A>")
