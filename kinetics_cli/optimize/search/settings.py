"""The settings of the multistart search."""

from typing import NamedTuple


class SearchSettings(NamedTuple):
    """All that tunes the multistart search. Change one with `SearchSettings(max_starts=8)`.

    An "expensive" model is one that takes an integration or an inner iteration. A "kind" of parameter counts all the
    copies of a LOCAL parameter as one. The "variation" of the data is their length about each column's mean, and is
    compared with the length of the residuals. Counts are those at an effort of 1.
    """

    # Rounds. Each is an independent attempt from fresh guesses. The first is quick. The later ones are thorough, and
    # are made only for runs that are unsure.

    max_rounds: int = 5
    """The most rounds. It lets three thorough ones agree though one has failed."""

    max_rounds_if_large: int = 16
    """The same for a large expensive model, whose rounds are small for the space that they must cover."""

    large_model_kinds: int = 6
    """The kinds of parameter from which an expensive model is large."""

    rugged_model_kinds: int = 3
    """The kinds from which an expensive model needs thorough rounds to agree, once it has shown rival minima."""

    max_later_work: float = 7e7
    """Of all the later rounds, in the units of `Problem.step_work`. It is about as long as anyone waits: a minute."""

    affordable_rounds: int = 8
    """The rounds of a costly model are made narrower, until that work is enough for so many."""

    max_widening: float = 4.0
    """The largest factor by which effort widens a round. More goes into further rounds, which easy fits never make."""

    first_round_accuracy: float = 1e-3
    """The relative error allowed to the model in the first round. It need only rank the starts."""

    later_round_accuracy: float = 3e-4
    """The same in later rounds. The finer accuracy also lets an integrator work longer before it gives up."""

    # The size of a round. Within these limits it grows with the kinds of parameter: see `budget.py`.

    max_guesses: int = 1024
    """The most guesses that are screened. Each costs one evaluation, with no Jacobian, so they can be many."""

    max_starts: int = 96
    """The most guesses from which a cheap model descends. Each costs tens of Jacobians, so they are far fewer."""

    min_starts: int = 4
    """A small effort cuts no count of guesses or starts below this, so that there are still some to agree."""

    pilot_starts: int = 12
    """The starts of the pilot that goes before a wide first round."""

    agreeing_pilot_starts: int = 5
    """So many of them must reach a minimum which looks like an answer, for that round to be left out."""

    max_jacobian_size: int = 2 * 10**6
    """The entries of all the Jacobians in one step of all the starts. It bounds the cost of a fit to many points."""

    costly_basis_size: int = 7
    """So many linear parameters in a block cost as much again as the Jacobian does."""

    # Successive halving.

    stage_steps: tuple[int, int, int] = (12, 25, 60)
    """The Levenberg-Marquardt steps in each stage. They about double as the candidates halve, so stages cost alike."""

    expensive_stage_steps: tuple[int, int, int] = (6, 8, 16)
    """The same for an expensive model, where the steps are most of the cost of a fit."""

    stage_tolerance: float = 1e-3
    """The relative offset at which a descent in a stage stops. It need only rank the candidates."""

    finalists: int = 6
    """The distinct minima that are kept: the best, and others that may tie with it or overtake it at full accuracy."""

    same_point_distance: float = 1e-2
    """In the coordinates, so about 1% of a value. Candidates that are nearer, and fit alike, are at one minimum."""

    same_fit_share: float = 1e-2
    """The share by which two sums of squares at one minimum may differ, while model and descents are rough."""

    min_level_share: float = 1e-3
    """Sums of squares within this share count as level, however many points there are to tell them apart."""

    # A thorough round: see `thorough_round.py`.

    spread_deviation: float = 2.3
    """In the logarithm: the standard deviation of a spread guess about a likely one. It is a factor of ten."""

    thorough_stage_steps: tuple[int, int] = (12, 12)
    """The Levenberg-Marquardt steps of its first two stages, which bring scales and deviations to their right sizes."""

    trust_region_stage_steps: tuple[int, ...] = (25, 50, 100)
    """The steps of its later stages, in a trust region. They double as the candidates halve."""

    same_level_share: float = 0.1
    """Of the margin within which fits are level. Descents that are still under way seldom come so near by chance."""

    population: int = 4
    """The minima from which it hops, and the fewest candidates that go on to a further stage."""

    jump_deviations: tuple[float, float] = (1.0, 3.0)
    """In the logarithm: the standard deviations of a short and a long hop in all the parameters at once."""

    thorough_patience: int = 2
    """The generations of hops in a row that may find nothing lower. After that, fresh starts are the better use."""

    # Finishing: the descents that take the finalists to their minima, on a more accurate model.

    promising_ratio: float = 3.0
    """Times the best sum of squares. A candidate that is higher after the stages is not worth finishing."""

    promising_residual: float = 1e-2
    """A share of the variation. A candidate with smaller residuals is finished however far it is from the best."""

    finishing_steps: int = 300
    """The most steps of such a descent. An exact model is cheap, so it can follow a long valley."""

    finishing_tolerance: float = 1e-7
    """The relative offset at which it stops. Equal minima must come near enough to be seen to tie."""

    inexact_finishing_steps: int = 60
    """The most steps for a model with an error of its own, such as an integrator's, whose steps cost more."""

    inexact_finishing_tolerance: float = 1e-4
    """The relative offset for such a model, whose own error would stall a descent to a smaller one."""

    thinned_equals: int = 3
    """The equal minima of a search on thinned data that are finished on all the data, where each is costly."""

    thinned_rivals: int = 2
    """The higher minima that are finished too, since the points that were left out may favour them."""

    tie_share: float = 1e-7
    """Of the sum of squares: what two descents to one minimum may differ by. Minima that are nearer are equal."""

    runaway_factor: float = 1e5
    """Times the best value and the scale. A point that has run off so far is the end of a valley, and no minimum."""

    # Basin hopping, label switching, and small moves over kinks.

    max_hops: int = 12
    """The most hops in a round. It ends a chain of hops that each gain a little."""

    smooth_agreement: float = 0.3
    """If more than this share of the starts go straight to the best minimum, there are few minima, and fewer hops."""

    max_moves: int = 40
    """The most relabellings, or small moves, that are tried at once. That is every relabelling of eight parameters."""

    expensive_relabellings: int = 4
    """The relabellings of an expensive model from which a descent is started. They are the ones that fit best."""

    relabelling_residual: float = 0.15
    """A share of the variation. Those relabellings must fit so well at once, as a true symmetry of the model would."""

    nudge_sizes: tuple[float, ...] = (0.02, 0.06, 0.2)
    """Shares of a parameter's value or scale. Between kinks lie small minima, one to each data point."""

    window_shares: tuple[float, ...] = (0.1, 0.2, 0.4, 0.7)
    """The early shares of each series that are fitted in turn, to find an oscillation. Each about doubles the last."""

    # Placing the terms of a long sum one at a time: see `term_placement.py`.

    min_placed_terms: int = 4
    """The terms from which that is done. Fewer are placed well enough by successive halving."""

    placement_guesses: int = 128
    """The places that are drawn for each term in one sweep. One evaluation scores a place for every term."""

    placement_shortlist: int = 3
    """The best of those places, for which the sum of squares is worked out, since the score is only an estimate."""

    placement_steps: int = 8
    """The Levenberg-Marquardt steps after a sweep, which let the terms adjust to each other."""

    placement_patience: int = 2
    """The sweeps in a row that may find nothing lower. The places are random, so one miss proves little."""

    max_placement_sweeps: int = 20
    """The most sweeps. It ends a chain of sweeps that each gain a little."""

    # When the search is sure: see `confidence.py`.

    min_agreeing_starts: int = 2
    """The independent starts that must reach a minimum which looks like an answer, or twice that in a large model."""

    agreeing_starts_if_suspect: int = 9
    """So many must reach any other. A basin half as large is then missed once in a hundred searches."""

    agreeing_share_if_guessed: float = 2 / 3
    """Of that number, if the user has guessed every parameter. What the user knows is then evidence too."""

    agreeing_share_if_suspect: float = 0.2
    """And so must this share of the starts of one round, since more starts also give more failures."""

    agreeing_share_if_periodic: float = 0.75
    """The share of all starts that must reach a fit which misses an oscillation, whose minima are very many."""

    unanimous_rounds: int = 3
    """So many rounds that end at one minimum are evidence enough, however few of their starts reached it."""

    agreeing_rounds_if_often_reached: int = 2
    """The thorough rounds of a large model that must end at a good fit which enough starts have reached."""

    agreeing_rounds_if_seldom_reached: int = 6
    """The same where few starts lead to it. Basins are then small, and it takes many rounds to meet them all."""

    smooth_share_if_large: float = 0.6
    """Of the starts of its first round. If so many reach a minimum with no rival, a large model needs no more."""

    max_relative_error: float = 1.0
    """A parameter of a large model with a larger standard error has next to no effect, so its minimum is suspect."""

    poor_fit_residual: float = 0.3
    """A share of the variation. A fit with larger residuals has missed the shape of the data."""

    poor_fit_variance: float = 4.0
    """Times the variance, where that is known. A fit whose residuals have more is poor too."""

    trend_significance: float = 0.02
    """The level at which a trend in the residuals makes a minimum suspect. A false alarm costs only further starts."""

    very_poor_fit_residual: float = 0.4
    """A share of the variation. Below it, unanimous rounds show that a missed oscillation is the model's fault."""

    # The prescreen, which chooses the few among many problems that are worth a search: see `prescreen.py`.

    prescreen_guesses: int = 16
    """The guesses of each of its two sorts. It is run on many problems, so it must cost a small part of a round."""

    prescreen_starts: int = 2
    """The best guesses of each sort from which it descends, so that one failed descent does not decide."""

    prescreen_steps: int = 12
    """The most steps of each descent: as many as in the first stage of a round."""

    prescreen_tolerance: float = 1e-2
    """The relative offset at which they stop. The sum of squares is then known to a ten-thousandth."""


DEFAULT_SEARCH_SETTINGS = SearchSettings()
