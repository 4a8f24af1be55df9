"""Print the backtest in docs/forecasting.md: python scripts/backtest_study.py."""

import ndar_bayes as ndar

if __name__ == "__main__":
    rates = ndar.datasets.ecb()
    papers = ndar.NDAR(rates.data, rates.network, p=1, q=3)
    student = papers.replace(errors="t")
    result = ndar.backtest([student, papers, student.replace(omega="node")])
    print(result.summary().to_markdown())
    print(result.diebold_mariano(result.models[2]))
