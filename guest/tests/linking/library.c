// The library that load_library opens.
// flags: -shared -fPIC

static int constructed;
static __thread int calls;

__attribute__((constructor)) static void construct(void) { constructed = 100; }

int count_calls(void) { return constructed + ++calls; }
