      SUBROUTINE GRADAM(Y, K, OMEAN, ALFA, ETA, GAMMA, DFE, DFA, SD,
     $                  INFO)
*
*     Computes the derivatives (9b) and (9c) of the log-likelihood.
*
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive. It enters no formula.
*     ALFA    (in)  The shape, positive.
*     ETA     (in)  GAMMA*(1+BETA), so above GAMMA.
*     GAMMA   (in)  The Poisson mean, positive.
*     DFE     (out) The derivative with respect to ETA.
*     DFA     (out) The derivative with respect to ALFA.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: a term is outside the range of doubles;
*                   ISIZE:  a policy has over NMAX claims.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION Y(*), OMEAN, ALFA, ETA, GAMMA, DFE, DFA, SD
      INTEGER IRANGE, ISIZE, NMAX
      PARAMETER (IRANGE = 1, ISIZE = 6, NMAX = 170)
      DOUBLE PRECISION DMIN
      PARAMETER (DMIN = 2D0**(-1022))
      INTEGER I, IOMIT, M, N
      DOUBLE PRECISION DRISE, GAP, OTHERS, RFACT, SALFA, SETA, TERM, W,
     $                 WALFA, WETA
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -2
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(ALFA)) THEN
         INFO = -4
      ELSE IF (.NOT. POSFIN(GAMMA)) THEN
         INFO = -6
      ELSE IF (.NOT. POSFIN(ETA - GAMMA)) THEN
         INFO = -5
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -9
      END IF
      IF (INFO .NE. 0) RETURN
*     Departure 8: every series starts from 1/N!, which underflows
*     beyond NMAX. That also bounds the cost, which is quartic.
      DO 10 N = NMAX + 1, K - 1
         IF (Y(N+1) .GT. 0D0) THEN
            INFO = ISIZE
            RETURN
         END IF
   10 CONTINUE
*
*     W is the report's w(N); WALFA and WETA are its derivatives.
*     Departure 12: one pass over the classes, so they need no arrays.
      SALFA = 0D0
      SETA = 0D0
      DO 90 N = 1, K - 1
*        Departure 11: an empty class adds nothing, and is skipped.
         IF (Y(N+1) .GT. 0D0) THEN
*           The first terms of the three series.
            RFACT = 1D0
            WALFA = 1D0/ETA
            WETA = -ALFA/ETA**2
            DO 20 I = 1, N - 1
               RFACT = RFACT/I
               WALFA = WALFA/I
               WETA = WETA/I
   20       CONTINUE
            RFACT = RFACT/N
*
            TERM = RFACT
            W = TERM
            DO 30 I = 1, N
               TERM = TERM*((ALFA + I) - 1D0)*(N - I + 1)/(I*ETA)
               W = W + TERM
   30       CONTINUE
            IF (.NOT. FINITE(W) .OR. DMIN1(-WETA, WALFA) .LT. DMIN) THEN
               INFO = IRANGE
               RETURN
            END IF
*
            TERM = WETA
            DO 40 I = 2, N
               TERM = TERM*((ALFA + I) - 1D0)*(N - I + 1)/((I - 1)*ETA)
               WETA = WETA + TERM
   40       CONTINUE
*
            DO 80 I = 2, N
*              The product rule on ALFA*(ALFA+1)*...*(ALFA+I-1).
               DRISE = 0D0
               DO 60 IOMIT = 1, I
                  OTHERS = 1D0
                  DO 50 M = 1, I
                     IF (M .NE. IOMIT)
     $                  OTHERS = OTHERS*((ALFA + M) - 1D0)
   50             CONTINUE
                  DRISE = DRISE + OTHERS
   60          CONTINUE
               TERM = DRISE*RFACT
               DO 70 M = 1, I
                  TERM = TERM*(N - M + 1)/(M*ETA)
   70          CONTINUE
               WALFA = WALFA + TERM
   80       CONTINUE
*
            SALFA = SALFA + Y(N+1)*WALFA/W
            SETA = SETA + Y(N+1)*WETA/W
         END IF
   90 CONTINUE
*
      GAP = ETA - GAMMA
      DFA = SALFA + SD*DLOG(GAP/ETA)
      DFE = SETA + SD*ALFA*(1D0/GAP - 1D0/ETA)
      IF (.NOT. FINITE(DABS(DFE) + DABS(DFA))) INFO = IRANGE
      RETURN
      END
