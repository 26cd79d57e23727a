"""Maximum likelihood in the form of least squares, by Fisher's method of scoring.

The products of the whitened residuals and Jacobian are the exact gradient and the expected information. An increasing
function of the deviance, -2 ln L, takes the place of the sum of squares. So the search, the solver and the profile
likelihood serve every error distribution. A plain least-squares fit imports nothing from this package.

families.py             what every error distribution must provide
distributions.py        one class for each, but for that of counts in poisson.py
block_noise.py          which distribution and which standard deviation each point has
maximum_likelihood.py   the `NoiseModel`
scoring.py              the inner iteration on linear parameters and unknown scales
iterate.py              the scores and curvatures that it works with
scale_steps.py          its steps in the scales
whitening.py            the residuals and the Jacobian that a solver sees
corners.py              steps under a density with a corner
censoring.py            tail probabilities in place of densities, for censored points
scale_coupling.py       what an estimated scale costs the other estimates, where points are censored
priors.py               priors, as further observations

Normal errors that are not independent have noise models of their own, which share `normal_likelihood.py`:

correlated_likelihood.py   the `NoiseModel` of a CORRELATION card
series_links.py            the autoregressive process along each series
innovations.py             the rows that a solver sees of one block
series_fit.py              its inner iteration, on linear parameters and scales
orthogonal_distance.py     the `NoiseModel` of errors in x
true_inputs.py             its inner iteration, on the true x of each row
row_covariance.py          the covariance that an error in x gives the signals of a row
shared_rows.py             linear parameters under that covariance
input_scales.py            the deviations of the signals, where those of x are known
input_corrections.py       the true x less the recorded one, and a test of that
input_draws.py             new data about such a fit
"""
