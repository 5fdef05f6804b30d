// A pseudo-terminal edits lines, echoes, translates, signals its foreground group and hangs up.
#include "../test.h"

#include <poll.h>
#include <pty.h>
#include <sys/wait.h>

static int master, slave;

// A real terminal may hand over its bytes in pieces.
static void expect_from(int end, const char *expected) {
    char text[256] = "";
    for (size_t got = 0; got < strlen(expected);) {
        long count = MUST(read(end, text + got, strlen(expected) - got));
        EXPECT(count > 0);
        got += count;
    }
    EXPECT_TEXT(text, expected);
}

static int events(int end) {
    struct pollfd entry = {.fd = end, .events = POLLIN};
    MUST(poll(&entry, 1, 0));
    return entry.revents;
}

static void lines(void) {
    put_text(slave, "out\n");
    expect_from(master, "out\r\n");
    put_text(master, "ax\177b");
    expect_from(master, "ax\b \bb");
    EXPECT_EQ(events(slave), 0);
    put_text(master, "\rno\025one two\027\026\003\nend\004\004");
    expect_from(master, "\r\nno\b \b\b \bone two\b \b\b \b\b \b^\b^C\r\nend");
    EXPECT_TEXT(get_text(slave), "ab\n");
    EXPECT_TEXT(get_text(slave), "one \003\n");
    EXPECT_TEXT(get_text(slave), "end");
    EXPECT_TEXT(get_text(slave), "");
}

static void raw_mode(void) {
    struct termios settings;
    MUST(tcgetattr(slave, &settings));
    cfmakeraw(&settings);
    settings.c_cc[VMIN] = 0, settings.c_cc[VTIME] = 1;
    MUST(tcsetattr(slave, TCSANOW, &settings));
    long start = nanoseconds(CLOCK_MONOTONIC);
    EXPECT_TEXT(get_text(slave), "");
    EXPECT(nanoseconds(CLOCK_MONOTONIC) - start > 80 * MILLISECOND);

    settings.c_cc[VMIN] = 3, settings.c_cc[VTIME] = 0;
    MUST(tcsetattr(slave, TCSANOW, &settings));
    put_text(master, "\003\r\177");
    EXPECT_TEXT(get_text(slave), "\003\r\177");

    // More than the terminal holds, so the writer has to wait.
    static char bytes[200000];
    if (MUST(fork()) == 0)
        _exit(write(slave, bytes, sizeof bytes) != sizeof bytes);
    for (long left = sizeof bytes; left > 0;)
        left -= MUST(read(master, bytes, left));
    int status;
    MUST(wait(&status));
    EXPECT_EQ(status, 0);
}

static void resized(int number) { put_text(STDOUT_FILENO, number == SIGWINCH ? "resized" : "?"); }

// Returns the signal that ends a child whose terminal is sent `keys`, or with none is closed.
static int signal_from(const char *keys) {
    int status;
    pid_t child = MUST(forkpty(&master, NULL, NULL, NULL));
    if (child == 0) {
        EXPECT(tcgetpgrp(STDIN_FILENO) == getpid() && tcgetsid(STDIN_FILENO) == getpid());
        signal(SIGINT, SIG_DFL), signal(SIGHUP, SIG_DFL), signal(SIGWINCH, resized);
        put_text(MUST(open("/dev/tty", O_WRONLY)), "ready");
        for (;;)
            pause();
    }
    expect_from(master, "ready");
    MUST(ioctl(master, TIOCSWINSZ, &(struct winsize){.ws_row = 50}));
    expect_from(master, "resized");
    if (keys != NULL)
        put_text(master, keys);
    else
        close(master);
    MUST(waitpid(child, &status, 0));
    return WTERMSIG(status);
}

int main(void) {
    char name[64];
    struct winsize window;
    MUST(openpty(&master, &slave, name, NULL, &(struct winsize){.ws_row = 24, .ws_col = 80}));
    EXPECT(isatty(master) && isatty(slave));
    EXPECT_TEXT(ttyname(slave), name);
    EXPECT_TEXT(ptsname(master), name);
    MUST(access(name, R_OK | W_OK));
    MUST(ioctl(master, TIOCGWINSZ, &window));
    EXPECT_EQ(window.ws_col, 80);
    EXPECT_ERROR(tcgetpgrp(slave), ENOTTY);
    EXPECT_ERROR(lseek(slave, 0, SEEK_SET), ESPIPE);
    lines();
    raw_mode();

    put_text(slave, "last");
    close(slave);
    expect_from(master, "last");
    EXPECT_EQ(events(master), POLLHUP);
    EXPECT_ERROR(read(master, name, 1), EIO);
    slave = MUST(open(name, O_RDWR | O_NOCTTY));
    close(master);
    EXPECT_TEXT(get_text(slave), "");
    EXPECT_ERROR(write(slave, "x", 1), EIO);

    master = MUST(posix_openpt(O_RDWR | O_NOCTTY));
    EXPECT_ERROR(open(ptsname(master), O_RDWR | O_NOCTTY), EIO);
    EXPECT_EQ(signal_from("\003"), SIGINT);
    EXPECT_EQ(signal_from(NULL), SIGHUP);
    return passed();
}
