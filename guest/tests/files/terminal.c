// MIPS has its own termios flags and control-character slots. Uses the terminal that its argument
// names, or a new one.
#include "../test.h"

#include <sys/ioctl.h>
#include <termios.h>

int main(int argc, char **argv) {
    int terminal = MUST(open(argc > 1 ? argv[1] : "/dev/ptmx", O_RDWR | O_NOCTTY));
    EXPECT(isatty(terminal));
    struct termios settings;
    MUST(tcgetattr(terminal, &settings));
    EXPECT_EQ(settings.c_lflag & (ICANON | ECHO | IEXTEN | TOSTOP), ICANON | ECHO | IEXTEN);
    EXPECT(settings.c_cc[VINTR] == 3 && settings.c_cc[VEOF] == 4 && settings.c_cc[VMIN] == 1);

    settings.c_lflag &= ~(ICANON | IEXTEN);
    settings.c_cc[VMIN] = 7;
    MUST(tcsetattr(terminal, TCSANOW, &settings));
    MUST(tcgetattr(terminal, &settings));
    EXPECT_EQ(settings.c_lflag & (ICANON | ECHO | IEXTEN), ECHO);
    EXPECT(settings.c_cc[VEOF] == 4 && settings.c_cc[VMIN] == 7);

    struct winsize window;
    MUST(ioctl(terminal, TIOCSWINSZ, &(struct winsize){.ws_row = 24, .ws_col = 132}));
    MUST(ioctl(terminal, TIOCGWINSZ, &window));
    EXPECT(window.ws_row == 24 && window.ws_col == 132);
    return passed();
}
