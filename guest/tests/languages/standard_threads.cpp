// std::thread workers drain a queue that a mutex and a condition variable guard.
#include <atomic>
#include <cassert>
#include <condition_variable>
#include <cstdio>
#include <memory>
#include <mutex>
#include <queue>
#include <thread>
#include <vector>

namespace {

std::mutex lock;
std::condition_variable filled;
std::queue<std::unique_ptr<long>> jobs;
std::atomic<long> total;

// An empty job means stop.
std::unique_ptr<long> take() {
    std::unique_lock held(lock);
    filled.wait(held, [] { return !jobs.empty(); });
    auto job = std::move(jobs.front());
    jobs.pop();
    return job;
}

void give(std::unique_ptr<long> job) {
    std::lock_guard held(lock);
    jobs.push(std::move(job));
    filled.notify_one();
}

} // namespace

int main() {
    assert(std::thread::hardware_concurrency() > 0);
    std::vector<std::thread> workers;
    for (int i = 0; i < 4; i++)
        workers.emplace_back([] {
            while (auto job = take())
                total += *job * *job;
        });
    for (long n = 1; n <= 200; n++)
        give(std::make_unique<long>(n));
    for (size_t i = 0; i < workers.size(); i++)
        give(nullptr);
    for (auto &worker : workers)
        worker.join();
    assert(total == 200 * 201 * 401 / 6);
    std::printf("sum of squares: %ld\n", total.load());
}
