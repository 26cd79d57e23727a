#include "point_mixture.h"

PointMixture open_mixture(TrialPoint *at, const SpeciesSystem *system, const KnownSolutions *known) {
    PointMixture mixture = {.at = at, .system = system, .known = known, .acidity = 1};
    for (Count component = 0; component < system->n_components; component++) {
        double given = system->given[at->row * system->n_components + component];
        mixture.totals[component] = given;
        mixture.logs[component] = log(10) * given;
    }
    for (Count species = 0; species < system->n_species; species++) {
        Stepped constant = species < system->complexes ? k_at(at, (Count)system->first_complex + species) : 1;
        store_stepped(system->constants[species], real_part(constant) < 0 ? 0 : constant); // such a one is absent
        system->offsets[species] = log(10) * system->powers[species];
    }
    at->work += system->n_species;
    return mixture;
}

void solve_mixture(PointMixture *mixture) {
    if (mixture->at->trials->is_exact) {
        solve_exactly(mixture);
    } else {
        search_nested(mixture);
    }
}

Stepped concentration_of(const PointMixture *mixture, Count species) {
    const SpeciesSystem *system = mixture->system;
    Stepped terms = 0;
    for (Count component = 0; component < system->n_components; component++)
        terms += mixture->logs[component] * coefficient_of(system, species, component);
    return load_stepped(system->constants[species]) * stepped_exp(system->offsets[species] + terms);
}

Stepped calculated_total(const PointMixture *mixture, Count component) {
    Stepped total = 0;
    for (Count species = 0; species < mixture->system->n_species; species++)
        total += concentration_of(mixture, species) * coefficient_of(mixture->system, species, component);
    if (component != COMPONENT_A)
        return total;
    Stepped free_a = stepped_exp(mixture->logs[COMPONENT_A]);
    return total - stepped_quotient(mixture->impurity * mixture->acidity, mixture->acidity + free_a);
}

void store_mixture(const PointMixture *mixture) {
    const TrialPoint *at = mixture->at;
    for (Count component = 0; component < mixture->system->n_components; component++) {
        at->trials->logs[at->point][component] = real_part(mixture->logs[component]);
        at->trials->totals[at->point][component] = real_part(mixture->totals[component]);
    }
}

bool lacks_component(const PointMixture *mixture, Count component) {
    if (real_part(mixture->totals[component]) != 0)
        return false;
    if (component == COMPONENT_A && real_part(mixture->impurity) != 0)
        return false;
    for (Count species = 0; species < mixture->system->n_species; species++) {
        if (coefficient_of(mixture->system, species, component) < 0)
            return false;
    }
    return true;
}

Stepped known_log_terms(const PointMixture *mixture, Count species) {
    const SpeciesSystem *system = mixture->system;
    Stepped terms = 0;
    for (Count component = 0; component < system->n_components; component++) {
        if (!system->is_sought[component])
            terms += mixture->logs[component] * coefficient_of(system, species, component);
    }
    return terms;
}
