      SUBROUTINE MAXB(ALFA, BETA, GAMMA, OMEAN, VAR, PNOL, Y, K, SD,
     $                INFO)
*
*     Fits the convolution by maximum likelihood: the Davidon-Fletcher-
*     Powell method in ALFA and ETA = GAMMA*(1+BETA). Each step starts
*     at a fixed length and is halved until the likelihood rises.
*
*     ALFA    (out) The shape.
*     BETA    (out) The rate.
*     GAMMA   (out) The Poisson mean, positive.
*     OMEAN   (in)  The sample mean, positive.
*     VAR     (in)  The sample variance.
*     PNOL    (in)  The share of policies with no claim.
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IDISP:  the variance is not above the mean;
*                   ICAP:   the steps or the work allowed ran out;
*                   ISHORT: the search ended below the maximum;
*                   IRANGE, ISIZE, ILOST: from FUNCTM or GRADAM.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION ALFA, BETA, GAMMA, OMEAN, VAR, PNOL, Y(*), SD
      INTEGER IRANGE, IDISP, ICAP, MAXIT, MAXHLV
      PARAMETER (IRANGE = 1, IDISP = 2, ICAP = 4)
      PARAMETER (MAXIT = 5000, MAXHLV = 64)
      DOUBLE PRECISION EPS, BUDGET
      PARAMETER (EPS = 1D-7, BUDGET = 2D9)
      INTEGER I, IHALF, ITER
      DOUBLE PRECISION ATRY, BEST, BTRY, COEF, COST, DNORM, ETA, ETRY,
     $                 FTRY, GTRY, GUESS, ROOT, STEP
      DOUBLE PRECISION DIR(2), GRAD(2), GRADN(2), HINV(3)
      LOGICAL FINITE, POSFIN
      EXTERNAL DFPUPD, FINITE, FUNCTM, GAB, GRADAM, POSFIN, PROBE
*
      INFO = 0
      IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -4
      ELSE IF (.NOT. FINITE(VAR)) THEN
         INFO = -5
      ELSE IF (.NOT. (PNOL .GE. 0D0 .AND. PNOL .LE. 1D0)) THEN
         INFO = -6
      ELSE IF (K .LT. 1) THEN
         INFO = -8
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -9
      ELSE IF (VAR .LE. OMEAN) THEN
*        Departure 3: both starting points would have a negative rate.
         INFO = IDISP
      END IF
      IF (INFO .NE. 0) RETURN
*
*     The multiplications in one call of GRADAM, roughly.
      COST = 0D0
      DO 10 I = 2, K
         IF (Y(I) .GT. 0D0) COST = COST + DBLE(I)**3/3D0
   10 CONTINUE
*
*     Departure 13: any failure of GAB leads to the second start.
      GUESS = OMEAN/2D0
      CALL GAB(GUESS, ALFA, BETA, GAMMA, OMEAN, VAR, PNOL, INFO)
      IF (INFO .NE. 0) GAMMA = 0D0
      IF (GAMMA .LE. 0D0) THEN
         BETA = OMEAN/(VAR - OMEAN)
         GAMMA = OMEAN/2D0
      END IF
      ALFA = BETA*(OMEAN - GAMMA)
      ETA = GAMMA*(1D0 + BETA)
      CALL FUNCTM(Y, BETA, GAMMA, K, OMEAN, BEST, SD, INFO)
      IF (INFO .NE. 0) GO TO 60
      CALL GRADAM(Y, K, OMEAN, ALFA, ETA, GAMMA, GRAD(2), GRAD(1), SD,
     $            INFO)
      IF (INFO .NE. 0) GO TO 60
*
*     Vectors hold ALFA's part and then ETA's. HINV, which stands for
*     minus the inverse Hessian, holds elements 11, 12 and 22.
      HINV(1) = 1D0
      HINV(2) = 0D0
      HINV(3) = 1D0
      DO 50 ITER = 1, MAXIT
         DIR(1) = HINV(1)*GRAD(1) + HINV(2)*GRAD(2)
         DIR(2) = HINV(2)*GRAD(1) + HINV(3)*GRAD(2)
         DNORM = DSQRT(DIR(1)**2 + DIR(2)**2)
         DIR(1) = DIR(1)/DNORM
         DIR(2) = DIR(2)/DNORM
*
*        A direction that is a NaN fails every test and ends the search.
         STEP = OMEAN/4D0
         DO 20 IHALF = 1, MAXHLV
            ATRY = ALFA + STEP*DIR(1)
            ETRY = ETA + STEP*DIR(2)
            IF (ATRY .GT. 0D0 .AND. ETRY .GT. 0D0) THEN
*              (9a) is a quadratic in the rate: take its positive root.
               COEF = ATRY + ETRY - OMEAN
               ROOT = DSQRT(COEF**2 + 4D0*ATRY*OMEAN)
               BTRY = (COEF + ROOT)/(2D0*OMEAN)
               GTRY = ATRY + ETRY - BTRY*OMEAN
               IF (BTRY .GT. 0D0 .AND. GTRY .GT. 0D0 .AND.
     $             GTRY .LT. OMEAN) THEN
                  CALL FUNCTM(Y, BTRY, GTRY, K, OMEAN, FTRY, SD, INFO)
                  IF (INFO .NE. 0) GO TO 60
                  IF (FTRY .GT. BEST) GO TO 40
               END IF
            END IF
            STEP = STEP/2D0
            IF (STEP .LE. EPS) GO TO 30
   20    CONTINUE
*
*        Departure 14: running out of step length is no proof of a
*        maximum. PROBE judges the result and leaves it as it is.
   30    CALL PROBE(Y, K, OMEAN, BETA, GAMMA, BEST, SD, INFO)
         RETURN
*
*        Departure 7: the loop has a cap on its work, and on its steps.
   40    IF (ITER*COST .GT. BUDGET) THEN
            INFO = ICAP
            RETURN
         END IF
         CALL GRADAM(Y, K, OMEAN, ATRY, ETRY, GTRY, GRADN(2), GRADN(1),
     $               SD, INFO)
         IF (INFO .NE. 0) GO TO 60
         CALL DFPUPD(HINV, DIR, STEP, GRAD, GRADN)
*
         BEST = FTRY
         BETA = BTRY
         GAMMA = GTRY
         ALFA = BETA*(OMEAN - GAMMA)
         ETA = GAMMA*(1D0 + BETA)
         GRAD(1) = GRADN(1)
         GRAD(2) = GRADN(2)
   50 CONTINUE
      INFO = ICAP
      RETURN
*
*     An iterate that a callee refuses is not the caller's argument.
   60 IF (INFO .LT. 0) INFO = IRANGE
      RETURN
      END
