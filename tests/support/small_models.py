"""Small models that tests in several folders use."""

import math

MARKOV = {
    "long mission": "1,2 = 3; 2,3 = 2; 2,1 = 1; 3,4 = 2; 3,5 = .01; 5,6 = 1E-6; PRUNE = 0; TIME = 4;",
    "plain fast rate": "1,2 = 3E-4; 2,3 = 2E-4; 2,4 = 3600; 4,5 = 2E-4; 5,6 = 1E-4; 5,7 = 1E7; 7,8 = 1E-4;",
    "slow FAST": "1,2 = 1E-3; 2,3 = FAST .1; 2,4 = 1E-3; 3,5 = 1E-4;",
    "barely fast": "1,2 = 1E-3; 2,3 = 11; 3,4 = 12; 4,5 = 1E-3; 2,5 = 1E-2;",
    "many fair rates": "1,2 = 1E-3;" + "".join(f"2,{i} = 9; {i},20 = 1E-{i};" for i in range(3, 10)),
    "repair": "1,2 = 2E-1; 2,1 = 50; 2,3 = 1E-3; 3,2 = 50; 3,4 = 1E-3; START = 1;",
    "several starts": "INITIAL_PROBS(1: .9, 2: .0999999, 3: 1E-7); 1,2 = 1E-4; 2,3 = 1E-6;",
}
INTERMITTENT = "1,2 = 1E-4; 2,3 = FAST 3000; 3,2 = FAST 2000; 2,4 = 1E-4;"
MANY = """
    N = 24; SPACE = (X: ARRAY[1..N] OF 0..1); START = (N OF 0); DEATHIF SUM(X) = 5;
    FOR I IN [1..N] IF X[I] = 0 TRANTO X[I] = 1 BY 1E-4; ENDFOR;
"""
MANY_FAILS = sum(math.comb(24, k) * (-math.expm1(-1e-3)) ** k * math.exp(-1e-3 * (24 - k)) for k in range(5, 25))
POOL = """LAMBDA = 1E-4; MU = 2; TIME = 100; SPACE = (DOWN: 0..4); START = (0); DEATHIF DOWN >= 3;
IF DOWN < 4 TRANTO DOWN = DOWN + 1 BY (4 - DOWN) * LAMBDA; IF DOWN > 0 TRANTO DOWN = DOWN - 1 BY MU;"""
# The start is left for good once the spare is used.
SPARED = """LAMBDA = 1E-3; MU = 0.5; USE = 1E-2; TIME = 100; SPACE = (DOWN: 0..3, SPARE: 0..1); START = (0, 1);
DEATHIF DOWN > 1 + SPARE; IF SPARE = 1 TRANTO SPARE = 0 BY USE;
IF DOWN < 3 TRANTO DOWN = DOWN + 1 BY (3 - DOWN) * LAMBDA; IF DOWN > 0 TRANTO DOWN = DOWN - 1 BY MU;"""
TRIADS = """BASE = 2E-5; HIDDEN = 0.0; TIME = 10; SPACE = (F: ARRAY[1..30] OF 0..2, LOST: 0..3, H: 0..2);
START = (30 OF 0, 0, 0); DEATHIF LOST = 3; DEATHIF H = 2; IF H = 0 TRANTO H = 1 BY HIDDEN;
IF H = 1 TRANTO H = 2 BY 1E-3;
FOR I IN [1..30]
  IF F[I] = 0 TRANTO F[I] = 1 BY 3 * BASE * (1 + I / 10);
  IF F[I] = 1 TRANTO F[I] = 2, LOST = LOST + 1 BY 2 * BASE * (1 + I / 10);
ENDFOR;"""
