"""Pose the fit of a Study with RANDOM parameters: its conditional problem, its population, and its pooled form."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.errors import MAX_PARAMETERS, InputError, counted, past_limit, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.fitting.mixed.conditional import ConditionalModel
from kinetics_cli.fitting.mixed.population import Population, PopulationPrior
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.models.by_kind import ModelByKind
from kinetics_cli.noise.distributions import family_of
from kinetics_cli.noise.maximum_likelihood import COMMON_SCALE_NAME, MaximumLikelihood
from kinetics_cli.noise.scoring import MIN_RELATIVE_SCALE
from kinetics_cli.study import SD_SUFFIX, Prior, Study

MIN_EXPERIMENTS = 3  # two would leave one degree of freedom for the deviation
MAX_VARIANCE = 1e300  # any bound will do: with one, the solver's coordinate is linear near zero
MAX_LOG_VARIANCE = 100.0  # of a logarithm: the values then span 17 decades, and an interval that reaches it is open


def _is_of_deviation(study: Study, prior: Prior) -> bool:
    name = prior.name.text
    return name.endswith(SD_SUFFIX) and name.removesuffix(SD_SUFFIX) in study.random_parameters


def _check_names(study: Study) -> None:
    """The name of each deviation must be free, and no prior may stand beside the distribution of the copies."""
    for name, declared in study.random_parameters.items():
        taken = study.parameters.get(name + SD_SUFFIX) or study.definitions.get(name + SD_SUFFIX)
        if taken:
            deviation = name + SD_SUFFIX
            cause = (
                f"{quoted(deviation)} is always fitted, since {quoted(name)} is RANDOM on line {declared.place.line}"
            )
            remedy = f"to hold it near a value, give it a tight prior, as in PRIOR {deviation} 0.1 0.001"
            raise InputError(taken.place, f"{cause}; {remedy}")
    for prior in study.priors:
        name, at, _ = prior.name.text.partition("@")
        if at and name in study.random_parameters:
            cause = f"{quoted(name)} is RANDOM, so a PRIOR may be on its median {name} or on {name}{SD_SUFFIX}"
            raise InputError(prior.place, f"{cause}, but not on one experiment's value")


class MixedProblem(StudyProblem):
    """The problem in which each experiment has its own copies, and no parameter but a spectrum is projected out.

    A variant may use none of its RANDOM parameters. Its `random_symbols` are then empty, and it is of no further use.
    """

    def __init__(self, study: Study) -> None:
        _check_names(study)
        priors = tuple(prior for prior in study.priors if not _is_of_deviation(study, prior))
        super().__init__(compile_study(study._replace(priors=priors)))
        self.study = self.study._replace(priors=study.priors)
        if not isinstance(self.noise, MaximumLikelihood):
            self._compile_noise({}, set())
        self.kinds = list(self.layout.index)
        self.random_symbols = [symbol for symbol in self.kinds if self.study.parameters[symbol.name].random]
        if self.random_symbols:
            self._check_experiments()
            self._check_distributions()
            self._check_size()

    @cached_property
    def _has_points(self) -> Array:
        """A mask (E,) of the experiments in which anything was observed."""
        return np.bincount(self.layout.experiment_of[self.rows], minlength=len(self.layout.experiments)) > 0

    def _has_copy(self, symbol: Symbol) -> Array:
        layout = self.layout
        indices = np.broadcast_to(layout.index[symbol], len(layout.experiments)).tolist()
        owners = [layout.nonlinear[index].owner for index in indices]
        return np.array([owner == each.name for owner, each in zip(owners, layout.experiments, strict=True)])

    def _check_experiments(self) -> None:
        for symbol in self.random_symbols:
            place = self.study.parameters[symbol.name].place
            count = int((self._has_copy(symbol) & self._has_points).sum())
            if count < MIN_EXPERIMENTS:
                cause = f"RANDOM needs at least {MIN_EXPERIMENTS} experiments to show how {quoted(symbol.name)} varies"
                remedy = "use LOCAL, or part the data with EXPERIMENT cards or DATA FILE ... BY"
                raise InputError(place, f"{cause}, but it has data in {counted(count, 'experiment')}; {remedy}")

    def _check_distributions(self) -> None:
        """The quadrature needs a smooth likelihood."""
        place = self.study.parameters[self.random_symbols[0].name].place
        for experiment in self.study.experiments:
            for name, observable in experiment.observables.items():
                if family_of(observable.distribution).has_corner:
                    cause = f"RANDOM cannot be combined with the {observable.distribution} errors of {quoted(name)}"
                    raise InputError(place, f"{cause}; STUDENT also allows for outliers")
        for prior in self.study.priors:
            if family_of(prior.distribution).has_corner:
                raise InputError(prior.place, "a LAPLACE prior cannot be combined with RANDOM; use a normal one")

    def _check_size(self) -> None:
        """The information on all that is not random is one dense matrix."""
        random = {symbol.name for symbol in self.random_symbols}
        count = sum(
            not (symbol.kind is SymbolKind.PARAMETER and symbol.name in random) for symbol in self.all_parameters
        )
        if count > MAX_PARAMETERS:
            place = self.study.parameters[self.random_symbols[0].name].place
            raise past_limit(place, MAX_PARAMETERS, "other parameters and absorptivities beside RANDOM")

    @property
    def must_stand_alone(self) -> bool:
        return True

    def model_by_kind(self) -> ModelByKind:
        """Return the model with one row of its Jacobian for all the copies of a parameter."""
        return ModelByKind(self.model, self.kinds)

    def conditional_model(self) -> ConditionalModel:
        """Return the model that the estimation works on."""
        return ConditionalModel(replace(self.problem, model=self.model_by_kind()), self.population)

    @cached_property
    def population(self) -> Population:
        """The parameters in which the marginal likelihood is maximised."""
        problem = self.problem
        noise = self.noise
        assert isinstance(noise, MaximumLikelihood)
        named, source = self._named_population()
        sizes = np.ones(len(named))
        sizes[source] = problem.scale[0]
        experiments = len(self.layout.experiments)
        copies = np.column_stack([np.broadcast_to(self.layout.index[kind], experiments) for kind in self.kinds])
        random_kinds = np.array([self.kinds.index(symbol) for symbol in self.random_symbols])
        of_functions = {self.layout.nonlinear[index].name for group in noise.groups for index in group.parameters}
        noise_kinds = [row for row, kind in enumerate(self.kinds) if kind.name in of_functions]

        is_log = [self.study.parameters[symbol.name].random == "lognormal" for symbol in self.random_symbols]
        variances = []
        for symbol, is_of_log in zip(self.random_symbols, is_log, strict=True):
            high = MAX_LOG_VARIANCE if is_of_log else MAX_VARIANCE
            variances.append(Parameter(symbol.name + SD_SUFFIX, low=0.0, high=high))
        scale_groups = [number for number, group in enumerate(noise.groups) if group.has_unknown_scale]
        scales = [self._log_scale(noise, number) for number in scale_groups]
        spectra = self._spectra()
        parameters = (*named, *variances, *scales, *spectra)
        ends = np.cumsum([len(named), len(variances), len(scales)])
        _, of_variances, of_scales, of_spectra = np.split(np.arange(len(parameters)), ends)
        return Population(
            parameters=parameters,
            typical_size=np.append(sizes, np.ones(len(parameters) - len(named))),
            source=source,
            place=source[copies],
            random_kinds=random_kinds,
            noise_kinds=np.array([row for row in noise_kinds if row not in random_kinds], int),
            is_log=np.array(is_log),
            copy=copies[:, random_kinds],
            has_copy=np.column_stack([self._has_copy(symbol) for symbol in self.random_symbols]),
            medians=source[copies[0, random_kinds]],
            variances=of_variances,
            log_scales=of_scales,
            spectra=of_spectra,
            scale_groups=np.array(scale_groups, int),
            priors=self._population_priors([*named, *variances]),
        )

    def _named_population(self) -> tuple[list[Parameter], Array]:
        """Return the common and LOCAL parameters and the medians, and which of them is behind each conditional one."""
        named: dict[str, Parameter] = {}
        names = []
        for symbol, declared in zip(self.layout.nonlinear, self.problem.parameters, strict=True):
            is_random = self.study.parameters[symbol.name].random
            name = symbol.name if is_random else declared.name
            named.setdefault(name, declared._replace(name=name))
            names.append(name)
        index_of = {name: index for index, name in enumerate(named)}
        return list(named.values()), np.array([index_of[name] for name in names])

    def _log_scale(self, noise: MaximumLikelihood, group: int) -> Parameter:
        """It has the floor that keeps exact data from getting infinite weight in any other fit."""
        of_data = []
        for block, own in zip(self.blocks, noise.block_noises, strict=True):
            assert block.weight is not None
            members = (own.group == group) & (block.weight > 0)
            of_data.append((own.nominal_weight(block.observed) / block.weight / own.deviation)[members])
        low = math.log(MIN_RELATIVE_SCALE * np.concatenate(of_data).max(initial=np.finfo(float).tiny))
        name = noise.groups[group].name or COMMON_SCALE_NAME
        return Parameter("sigma" if name == COMMON_SCALE_NAME else f"sigma of {name}", low=low)

    def _spectra(self) -> list[Parameter]:
        lows = [0.0 if block.nonnegative else -np.inf for block in self.blocks for _ in range(block.coefficient_count)]
        return [each._replace(low=low) for each, low in zip(self.problem.linear, lows, strict=True)]

    def _population_priors(self, parameters: list[Parameter]) -> tuple[PopulationPrior, ...]:
        by_position = {}
        for prior in self.study.priors:
            for position, each in enumerate(parameters):
                if prior.name.text in (each.name, each.copy_of):
                    family = family_of(prior.distribution)
                    by_position[position] = PopulationPrior(position, family, prior.mean, prior.deviation)
        return tuple(by_position.values())


def without_random_effects(study: Study) -> Study:
    """Return the Study in which each RANDOM parameter has one value for all the experiments."""
    parameters = dict(study.parameters)
    for name, declared in study.random_parameters.items():
        parameters[name] = declared._replace(local=False, random="")
    priors = tuple(prior for prior in study.priors if not _is_of_deviation(study, prior))
    return study._replace(parameters=parameters, priors=priors)


def pose_mixed(study: Study) -> StudyProblem:
    """Return the mixed problem of a Study; or the ordinary one, if it is a variant that uses no RANDOM parameter."""
    mixed = MixedProblem(study)
    return mixed if mixed.random_symbols else StudyProblem(compile_study(without_random_effects(study)))
