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
      INTEGER IHALF, ITER, J
      DOUBLE PRECISION A1, AM11, AM12, AM22, AN11, AN12, AN22, APU, ASK,
     $                 B1, BA, COST, DELTA, DENU1, DENU2, DFA, DFA1,
     $                 DFE, DFE1, E1, ETA, F1, F2, G, G1, GA, H11, H12,
     $                 H21, H22, OS11, OS12, OS22, Q1, Q2, S1, S2
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, FUNCTM, GAB, GRADAM, POSFIN, PROBE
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
      DO 10 J = 2, K
         IF (Y(J) .GT. 0D0) COST = COST + DBLE(J)**3/3D0
   10 CONTINUE
*
      H11 = 1D0
      H12 = 0D0
      H21 = 0D0
      H22 = 1D0
      G = OMEAN/2D0
      CALL GAB(G, ALFA, BA, GA, OMEAN, VAR, PNOL, INFO)
*     Departure 13: any failure of GAB leads to the second start.
      IF (INFO .NE. 0) GA = 0D0
      IF (GA .LE. 0D0) THEN
         GA = OMEAN/2D0
         BA = OMEAN/(VAR - OMEAN)
      END IF
      CALL FUNCTM(Y, BA, GA, K, OMEAN, F1, SD, INFO)
      IF (INFO .NE. 0) GO TO 60
      ETA = GA*(BA + 1D0)
      ALFA = BA*(OMEAN - GA)
      CALL GRADAM(Y, K, OMEAN, ALFA, ETA, GA, DFE, DFA, SD, INFO)
      IF (INFO .NE. 0) GO TO 60
*
      DO 50 ITER = 1, MAXIT
         S1 = H11*DFA + H12*DFE
         S2 = H21*DFA + H22*DFE
         DELTA = DSQRT(S1**2 + S2**2)
         S1 = S1/DELTA
         S2 = S2/DELTA
*
*        A direction that is a NaN fails every test and ends the search.
         ASK = 0.25D0*OMEAN
         DO 20 IHALF = 1, MAXHLV
            A1 = ALFA + ASK*S1
            E1 = ETA + ASK*S2
            IF (A1 .GT. 0D0 .AND. E1 .GT. 0D0) THEN
               APU = A1 + E1 - OMEAN
               B1 = (APU + DSQRT(APU**2 + 4D0*A1*OMEAN))/(2D0*OMEAN)
               G1 = A1 + E1 - B1*OMEAN
               IF (B1 .GT. 0D0 .AND. G1 .GT. 0D0 .AND. G1 .LT. OMEAN)
     $         THEN
                  CALL FUNCTM(Y, B1, G1, K, OMEAN, F2, SD, INFO)
                  IF (INFO .EQ. 0) THEN
                     IF (F2 .GT. F1) GO TO 40
                  END IF
               END IF
            END IF
            ASK = ASK/2D0
            IF (ASK .LE. EPS) GO TO 30
   20    CONTINUE
*
   30    BETA = BA
         GAMMA = GA
         ALFA = BA*(OMEAN - GA)
*        Departure 14: running out of step length is no proof of a
*        maximum. PROBE judges the result and leaves it as it is.
         CALL PROBE(Y, K, OMEAN, BETA, GAMMA, F1, SD, INFO)
         RETURN
*
*        Departure 7: the loop has a cap on its work, and on its steps.
   40    IF (ITER*COST .GT. BUDGET) THEN
            INFO = ICAP
            RETURN
         END IF
         CALL GRADAM(Y, K, OMEAN, A1, E1, G1, DFE1, DFA1, SD, INFO)
         IF (INFO .NE. 0) GO TO 60
         Q1 = DFA - DFA1
         Q2 = DFE - DFE1
         DENU1 = H11*Q1**2 + 2D0*Q1*Q2*H21 + H22*Q2**2
         OS11 = (Q1*H11 + Q2*H21)**2
         OS12 = (Q1*H11 + Q2*H21)*(Q1*H12 + Q2*H22)
         OS22 = (Q1*H12 + Q2*H22)**2
         AN11 = -OS11/DENU1
         AN12 = -OS12/DENU1
         AN22 = -OS22/DENU1
         DENU2 = S1*Q1 + S2*Q2
         AM11 = (ASK*S1**2)/DENU2
         AM12 = (ASK*S2*S1)/DENU2
         AM22 = (ASK*S2**2)/DENU2
         H11 = H11 + AM11 + AN11
         H12 = H12 + AM12 + AN12
         H21 = H12
         H22 = H22 + AM22 + AN22
*
         BA = B1
         GA = G1
         ETA = GA*(BA + 1D0)
         ALFA = BA*(OMEAN - GA)
         F1 = F2
         DFA = DFA1
         DFE = DFE1
   50 CONTINUE
      INFO = ICAP
      RETURN
*
*     An iterate that a callee refuses is not the caller's argument.
   60 IF (INFO .LT. 0) INFO = IRANGE
      RETURN
      END
