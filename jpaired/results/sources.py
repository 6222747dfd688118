"""The publications that a report credits. A text cites one by its constant, such as `MUNKO`."""

MUNKO = "Munko et al. 2025"
DOBLER_MOELLENHOFF = "Dobler and Möllenhoff 2024"
KAPLAN_MEIER = "Kaplan and Meier 1958"
POCOCK = "Pocock et al. 2012"
LEE_WEI_AMATO = "Lee, Wei and Amato 1992"
DE_UNA_ALVAREZ = "de Uña-Álvarez and Meira-Machado 2008"
CLOPPER_PEARSON = "Clopper and Pearson 1934"
WILSON = "Wilson 1927"

_REFERENCES = {
    CLOPPER_PEARSON: (
        "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of the "
        "binomial. Biometrika 26, 404-413."
    ),
    DE_UNA_ALVAREZ: (
        "de Uña-Álvarez J, Meira-Machado LF (2008). A simple estimator of the bivariate distribution function for "
        "censored gap times. Statistics & Probability Letters 78, 2440-2445."
    ),
    DOBLER_MOELLENHOFF: (
        "Dobler D, Möllenhoff K (2024). A nonparametric relative treatment effect for direct comparisons of censored "
        "paired survival outcomes. Statistics in Medicine; arXiv:2210.05647."
    ),
    KAPLAN_MEIER: (
        "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of the American "
        "Statistical Association 53, 457-481."
    ),
    LEE_WEI_AMATO: (
        "Lee EW, Wei LJ, Amato DA (1992). Cox-type regression analysis for large numbers of small groups of "
        "correlated failure time observations. In: Survival Analysis: State of the Art, 237-247."
    ),
    MUNKO: (
        "Munko M, Mack S, Ditzhaus M, Fröhling S, Dobler D, Edelmann D (2025). Effect measures for comparing paired "
        "event times."
    ),
    POCOCK: (
        "Pocock SJ, Ariti CA, Collier TJ, Wang D (2012). The win ratio: a new approach to the analysis of composite "
        "endpoints in clinical trials based on clinical priorities. European Heart Journal 33, 176-182."
    ),
    WILSON: (
        "Wilson EB (1927). Probable inference, the law of succession, and statistical inference. Journal of the "
        "American Statistical Association 22, 209-212."
    ),
}


def references_in(text: str) -> list[str]:
    return [reference for citation, reference in _REFERENCES.items() if citation in text]
