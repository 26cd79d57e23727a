// Which instructions this processor has. kernels/loading.py asks the baseline library, and then loads the best one.
#include "arguments.h"

#if defined(__x86_64__)
#include <cpuid.h>

// The bits of XCR0 by which the operating system promises to preserve registers (Intel's manual, volume 1, 13.3).
static const unsigned AVX_STATE = 0x06;
static const unsigned AVX512_STATE = 0xe6;

static unsigned preserved_state(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

static bool has_all(unsigned bits, unsigned wanted) {
    return (bits & wanted) == wanted;
}

int widest_instruction_set(void) {
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA))
        return INSTRUCTION_SET_BASELINE;
    unsigned state = preserved_state();
    if (!has_all(state, AVX_STATE) || !__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) || !has_all(ebx, bit_AVX2))
        return INSTRUCTION_SET_BASELINE;
    if (!has_all(state, AVX512_STATE) || !has_all(ebx, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL))
        return INSTRUCTION_SET_AVX2;
    return INSTRUCTION_SET_AVX512;
}

#else

int widest_instruction_set(void) {
    return INSTRUCTION_SET_BASELINE;
}

#endif
