// A floating-point exception sets a flag, or raises SIGFPE with its cause once it is enabled.
#include "../signals.h"

#include <fenv.h>
#include <float.h>

static volatile double zero, huge = DBL_MAX, result;

#define EXPECT_TRAP(exception, expression, code)   \
    do {                                           \
        fesetenv(FE_DFL_ENV);                      \
        result = expression;                       \
        EXPECT(fetestexcept(exception));           \
        feclearexcept(FE_ALL_EXCEPT);              \
        feenableexcept(exception);                 \
        result = 1;                                \
        EXPECT_FAULT(SIGFPE, result = expression); \
        EXPECT_EQ(fault.si_code, code);            \
        EXPECT(result == 1);                       \
    } while (0)

int main(void) {
    EXPECT_TRAP(FE_DIVBYZERO, 1 / zero, FPE_FLTDIV);
    EXPECT_TRAP(FE_INVALID, zero / zero, FPE_FLTINV);
    EXPECT_TRAP(FE_OVERFLOW, huge * huge, FPE_FLTOVF);
    return passed();
}
