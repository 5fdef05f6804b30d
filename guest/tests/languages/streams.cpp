// iostreams format and parse numbers, through a file that std::filesystem can see.
#include <cassert>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <map>

int main() {
    std::filesystem::create_directories("a/b");
    std::ofstream("a/b/table") << "third " << std::setprecision(17) << 1.0 / 3 << "\nlarge " << 6.5e200
                               << '\n';

    std::map<std::string, long double> table;
    std::ifstream file("a/b/table");
    for (std::string name; file >> name;)
        file >> table[name];
    assert(table.size() == 2 && static_cast<double>(table["third"]) == 1.0 / 3);
    for (const auto &[name, value] : table)
        std::cout << std::setw(8) << name << ' ' << std::scientific << value << std::endl;
    assert(std::filesystem::remove_all("a") == 3);
}
