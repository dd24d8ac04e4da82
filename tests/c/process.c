// What a host does to its process: chdir(), fork() and daemon().

#include "lab.h"

#include <arpa/inet.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

static const char HOLDINGS[] = "state-dir = 'state'\nsocket = 'socket'\n";
static char folder[64], origin[4096];

static void enter_new_folder(void) {
    strcpy(folder, "/tmp/headend-c-XXXXXX");
    CHECK(getcwd(origin, sizeof origin) && mkdtemp(folder) && chdir(folder) == 0);
}

static void leave_folder(void) {
    char command[128];
    snprintf(command, sizeof command, "rm -r %s", folder);
    CHECK(chdir(origin) == 0 && system(command) == 0);
}

static void set_locked(headend_agent *agent, const char *name) {
    headend_hop hop = {.kind = HEADEND_HOP_MPLS, .label = 16002};
    headend_segment_list list = {.hops = &hop, .hop_count = 1};
    headend_lsp_config lsp = own_lsp(name);
    lsp.path = (headend_path){&list, 1};
    lsp.lock = HEADEND_LOCK_FORCE;
    OK(headend_set_lsp(agent, &lsp));
    settle(agent);
}

// Starts an agent in the folder, and sees that it has read this LSP from the state.
static void check_stored(const char *name) {
    CHECK(chdir(folder) == 0);
    headend_agent *agent = new_agent(HOLDINGS);
    const headend_lsp *lsp;
    OK(headend_get_lsp(agent, name, &lsp));
    CHECK(lsp->lock == HEADEND_LOCK_FORCE);
    headend_free(lsp);
    OK(headend_destroy(agent));
}

static void check_exit(pid_t child) {
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

// One process waits at it until another opens it. It fails if that one has ended instead.
struct gate {
    int ends[2];
};

static struct gate new_gate(void) {
    struct gate gate;
    CHECK(pipe(gate.ends) == 0);
    return gate;
}

static void wait_at(struct gate gate) {
    char byte;
    CHECK(close(gate.ends[1]) == 0 && read(gate.ends[0], &byte, 1) == 1);
    close(gate.ends[0]);
}

static void open_gate(struct gate gate) {
    CHECK(close(gate.ends[0]) == 0 && write(gate.ends[1], "", 1) == 1);
    close(gate.ends[1]);
}

// Forks a child that holds its copy until the gate opens, and then destroys it.
static pid_t fork_idler(headend_agent *agent, struct gate gate) {
    pid_t child = fork();
    if (child == 0) {
        wait_at(gate);
        OK(headend_destroy(agent));
        _exit(EXIT_SUCCESS);
    }
    return child;
}

TEST(a_host_that_becomes_a_daemon_keeps_its_relative_paths) {
    enter_new_folder();
    CHECK(system("echo secret >key") == 0);
    struct gate done = new_gate();
    pid_t child = fork();
    if (child == 0) {
        headend_agent *agent = new_agent(HOLDINGS);
        CHECK(daemon(0, 1) == 0);
        // Enough changes for the log to be replaced.
        for (int round = 0; round < 4200; round++) {
            set_locked(agent, "passing");
            OK(headend_remove_lsp(agent, "passing"));
            settle(agent);
        }
        set_locked(agent, "late");
        const char *pce = "address = '127.0.0.1'\nport = 1\nmd5-key-file = 'key'";
        char config[256];
        snprintf(config, sizeof config, "dataplane = 'host'\n%s[[pce]]\n%s", HOLDINGS, pce);
        OK(headend_set_pce(agent, pce));
        OK(headend_configure(agent, config));
        OK(headend_destroy(agent));
        open_gate(done);
        _exit(EXIT_SUCCESS);
    }
    CHECK(waitpid(child, NULL, 0) == child);
    wait_at(done);
    CHECK(access("state/lsps.old", F_OK) == 0 && access("socket", F_OK) != 0);
    check_stored("late");
    leave_folder();
}

// Listens on the loopback, and returns the port.
static unsigned listen_anywhere(int *listener) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    *listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(*listener, (struct sockaddr *)&address, length) == 0 && listen(*listener, 1) == 0);
    CHECK(getsockname(*listener, (struct sockaddr *)&address, &length) == 0);
    return ntohs(address.sin_port);
}

TEST(a_child_that_lives_on_holds_nothing_of_a_destroyed_agent) {
    enter_new_folder();
    int pce, spare;
    char config[256];
    unsigned pce_port = listen_anywhere(&pce), metrics_port = listen_anywhere(&spare);
    snprintf(config, sizeof config,
             "%smetrics.listen = '127.0.0.1:%u'\npce = [{ address = '127.0.0.1', port = %u }]",
             HOLDINGS, metrics_port, pce_port);
    close(spare);
    headend_agent *agent = new_agent(config);
    settle(agent);
    struct pollfd connection = {.fd = accept(pce, NULL, NULL), .events = POLLRDHUP};
    struct gate end = new_gate();
    pid_t child = fork_idler(agent, end);

    OK(headend_destroy(agent));
    CHECK(poll(&connection, 1, 60000) == 1);
    agent = new_agent(config);
    open_gate(end);
    check_exit(child);
    CHECK(access("socket", F_OK) == 0);
    OK(headend_destroy(agent));
    close(connection.fd);
    close(pce);
    leave_folder();
}

TEST(a_child_that_destroys_its_copy_disturbs_nothing) {
    enter_new_folder();
    struct lab *lab = lab_start(HOLDINGS);
    struct gate end = new_gate();
    pid_t child = fork_idler(lab->agent, end);
    open_gate(end);
    check_exit(child);

    CHECK(access("socket", F_OK) == 0);
    lab_ask(lab, "initiate gold endpoint=192.0.2.4 path=16002", "\"gold\": active");
    headend_options rival = {.size = sizeof rival, .config = "dataplane = 'none'\nstate-dir = 'state'"};
    headend_agent *other;
    FAILS(HEADEND_ERROR_SYSTEM, "another headend", headend_create(&rival, &other));
    lab_stop(lab);
    leave_folder();
}

// The child goes on with the agent, before the parent destroys its own or after.
static void hand_over(bool is_child_first) {
    enter_new_folder();
    headend_agent *agent = new_agent(HOLDINGS);
    set_locked(agent, "early");
    struct gate taken = new_gate(), destroyed = new_gate();
    pid_t child = fork();
    if (child == 0) {
        if (is_child_first) {
            settle(agent);
        }
        open_gate(taken);
        wait_at(destroyed);
        set_locked(agent, "late");
        CHECK(access("socket", F_OK) == 0);
        OK(headend_destroy(agent));
        _exit(EXIT_SUCCESS);
    }
    wait_at(taken);
    if (is_child_first) {
        FAILS(HEADEND_ERROR_REFUSED, "another process", headend_process(agent));
    }
    OK(headend_destroy(agent));
    open_gate(destroyed);
    check_exit(child);
    CHECK(access("socket", F_OK) != 0);
    check_stored("early");
    check_stored("late");
    leave_folder();
}

TEST(a_parent_that_destroys_its_copy_leaves_the_child_all) {
    hand_over(true);
}

TEST(a_child_takes_up_what_its_parent_has_closed) {
    hand_over(false);
}
