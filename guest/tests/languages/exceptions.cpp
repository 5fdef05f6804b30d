// An exception unwinds through destructors, is caught by its base class and crosses threads.
#include <cassert>
#include <cstdio>
#include <future>
#include <stdexcept>
#include <vector>

namespace {

int destroyed;

struct Guard {
    ~Guard() { destroyed++; }
};

int descend(int depth) {
    Guard guard;
    return depth ? descend(depth - 1) + 1 : std::vector<int>(2).at(5);
}

} // namespace

int main() {
    try {
        descend(9);
    } catch (const std::logic_error &) {
        std::printf("caught after %d destructors\n", destroyed);
    }
    assert(destroyed == 10);

    auto failure = std::async(std::launch::async, [] { throw std::runtime_error("from a thread"); });
    try {
        failure.get();
        assert(!"get throws");
    } catch (const std::exception &error) {
        std::printf("caught %s\n", error.what());
    }
}
