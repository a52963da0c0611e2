# The public names. lazy_loader reads this file when the package is imported, and so do editors and type checkers.

from .backends import BackendError as BackendError
from .formats.answers import read_tour as read_tour
from .formats.reading import read as read
from .formats.writing import write as write
from .jobs.anneal import anneal as anneal
from .jobs.average import average as average
from .jobs.average import study as study
from .jobs.average.result import Averages as Averages
from .jobs.compare import compare as compare
from .jobs.compare.result import Comparison as Comparison
from .jobs.merge import merge as merge
from .jobs.relax import relax as relax
from .jobs.relax.result import Dynamics as Dynamics
from .jobs.resume import load as load
from .jobs.resume import resume as resume
from .jobs.scale import scaling as scaling
from .jobs.scale.result import Scaling as Scaling
from .jobs.solve import solve as solve
from .jobs.solve.recombine import recombine as recombine
from .kinds.constrained.problem import Constrained as Constrained
from .kinds.polynomials.p_spin import p_spin as p_spin
from .kinds.polynomials.planted import planted as planted
from .kinds.polynomials.problem import Polynomial as Polynomial
from .kinds.spins.ising import Ising as Ising
from .kinds.spins.spin_glasses import edwards_anderson as edwards_anderson
from .kinds.spins.spin_glasses import spin_glass as spin_glass
from .kinds.tours.random_maps import random_map as random_map
from .kinds.tours.tsp import TSP as TSP
from .methods import KMC as KMC
from .methods import BalancedKMC as BalancedKMC
from .methods import Exchange as Exchange
from .methods import FullKMC as FullKMC
from .methods import Metropolis as Metropolis
from .methods import Multispin as Multispin
from .methods import Population as Population
from .methods import SharedMetropolis as SharedMetropolis
from .results.consensus import Consensus as Consensus
from .results.consensus import consensus as consensus
from .results.problem_result import ProblemResult as ProblemResult
from .results.result import Result as Result
from .results.statistics import Estimate as Estimate
from .schedule import Schedule as Schedule

__version__: str
