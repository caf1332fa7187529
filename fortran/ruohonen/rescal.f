      SUBROUTINE RESCAL(TERM, TOTAL, IPOW)
*
*     Keeps a series within the range of doubles. The factor is a power
*     of two, so no digit changes. Not in the report.
*
*     TERM    (in,out) The current term, divided by 2**IPOW.
*     TOTAL   (in,out) The sum so far, divided by 2**IPOW.
*     IPOW    (in,out) The power of two that has been taken out.
*
      IMPLICIT NONE
      DOUBLE PRECISION TERM, TOTAL
      INTEGER IPOW
      INTEGER ISTEP
      DOUBLE PRECISION BIG, SMALL
      PARAMETER (ISTEP = 256, BIG = 2D0**ISTEP, SMALL = 1D0/BIG)
      DOUBLE PRECISION EXTENT
*
      EXTENT = DMAX1(DABS(TERM), DABS(TOTAL))
      IF (EXTENT .GT. BIG) THEN
         TERM = TERM*SMALL
         TOTAL = TOTAL*SMALL
         IPOW = IPOW + ISTEP
      ELSE IF (EXTENT .LT. SMALL) THEN
         TERM = TERM*BIG
         TOTAL = TOTAL*BIG
         IPOW = IPOW - ISTEP
      END IF
      RETURN
      END
