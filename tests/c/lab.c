#include "lab.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

// Generous, since it only bounds a test that fails.
enum { PATIENCE_SECONDS = 60, NO_ORDER = 0 };

headend_agent *new_agent(const char *config) {
    char text[1024];
    snprintf(text, sizeof text, "dataplane = 'host'\n%s", config);
    headend_options options = {.size = sizeof options, .config = text};
    headend_agent *agent;
    OK(headend_create(&options, &agent));
    return agent;
}

headend_lsp_config own_lsp(const char *name) {
    return (headend_lsp_config){
        .size = sizeof(headend_lsp_config), .name = name, .endpoint = {AF_INET, {192, 0, 2, 4}}};
}

static void carry_out(headend_agent *agent, const headend_order *order) {
    OK(headend_complete(agent, order->ticket, HEADEND_OUTCOME_DONE, NULL));
    headend_free(order);
}

void settle(headend_agent *agent) {
    int timeout;
    do {
        OK(headend_process(agent));
        const headend_order *order;
        while (headend_next_order(agent, &order) == HEADEND_OK) {
            carry_out(agent, order);
        }
        OK(headend_timeout(agent, &timeout));
    } while (timeout == 0);
}

static void read_output(struct lab *lab) {
    size_t length = strlen(lab->heard);
    ssize_t count = read(lab->output, lab->heard + length, sizeof lab->heard - length - 1);
    if (count <= 0) {
        FAIL("the PCE has stopped, after:\n%s", lab->heard);
    }
    lab->heard[length + count] = '\0';
}

// One turn of a host's loop. It waits as long as the agent says, so a missed wake-up fails a test.
static void turn(struct lab *lab, time_t started, const char *awaited) {
    struct pollfd watched[] = {{.events = POLLIN}, {.fd = lab->output, .events = POLLIN}};
    int timeout, left = (started + PATIENCE_SECONDS - time(NULL)) * 1000;
    OK(headend_fd(lab->agent, &watched[0].fd));
    OK(headend_timeout(lab->agent, &timeout));
    if (left <= 0) {
        FAIL("timed out waiting for %s, after:\n%s", awaited, lab->heard);
    }
    int ready = poll(watched, 2, timeout < 0 || timeout > left ? left : timeout);
    if (watched[1].revents) {
        read_output(lab);
    }
    if (watched[0].revents || ready == 0 || timeout == 0) {
        OK(headend_process(lab->agent));
    }
}

// Completes the waiting orders, up to one of the given kind.
static const headend_order *take_orders(struct lab *lab, unsigned kind) {
    const headend_order *order;
    while (headend_next_order(lab->agent, &order) == HEADEND_OK) {
        lab->installs += order->kind == HEADEND_ORDER_INSTALL;
        if (order->kind == kind) {
            return order;
        }
        carry_out(lab->agent, order);
    }
    return NULL;
}

static void spawn_pce(struct lab *lab) {
    const char *program = getenv("HEADEND");
    int commands[2], output[2];
    CHECK(program && pipe2(commands, O_CLOEXEC) == 0 && pipe2(output, O_CLOEXEC) == 0);
    CHECK((lab->pid = fork()) >= 0);
    if (lab->pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        dup2(commands[0], STDIN_FILENO);
        dup2(output[1], STDOUT_FILENO);
        execl(program, program, "pce", "--listen", "127.0.0.1:0", "--verbose", NULL);
        _exit(EXIT_FAILURE);
    }
    close(commands[0]);
    close(output[1]);
    lab->commands = commands[1];
    lab->output = output[0];
    while (!strchr(lab->heard, '\n')) {
        read_output(lab);
    }
    lab->pce.address = (headend_address){AF_INET, {127, 0, 0, 1}};
    CHECK(sscanf(lab->heard, "listening on 127.0.0.1:%hu", &lab->pce.port) == 1);
}

struct lab *lab_start(const char *config) {
    return lab_start_with(new_agent(config));
}

struct lab *lab_start_with(headend_agent *agent) {
    struct lab *lab = calloc(1, sizeof *lab);
    spawn_pce(lab);
    lab->agent = agent;
    char pce[64];
    snprintf(pce, sizeof pce, "address = '127.0.0.1'\nport = %u", lab->pce.port);
    OK(headend_set_pce(lab->agent, pce));
    lab_hear(lab, "synchronized");
    return lab;
}

void lab_stop(struct lab *lab) {
    OK(headend_destroy(lab->agent));
    kill(lab->pid, SIGKILL);
    waitpid(lab->pid, NULL, 0);
    close(lab->commands);
    close(lab->output);
    free(lab);
}

void lab_tell(struct lab *lab, const char *command) {
    CHECK(dprintf(lab->commands, "%s\n", command) > 0);
}

void lab_hear(struct lab *lab, const char *text) {
    const char *found;
    for (time_t started = time(NULL); !(found = strstr(lab->heard, text));) {
        take_orders(lab, NO_ORDER);
        turn(lab, started, text);
    }
    const char *rest = found + strlen(text);
    memmove(lab->heard, rest, strlen(rest) + 1);
}

void lab_ask(struct lab *lab, const char *command, const char *answer) {
    lab_tell(lab, command);
    lab_hear(lab, answer);
}

const headend_order *lab_order(struct lab *lab, headend_order_kind kind) {
    const headend_order *order;
    for (time_t started = time(NULL); !(order = take_orders(lab, kind));) {
        turn(lab, started, "an order");
    }
    return order;
}

const headend_event *lab_event(struct lab *lab, headend_event_kind kind) {
    for (time_t started = time(NULL);; turn(lab, started, "an event")) {
        const headend_event *event;
        while (headend_next_event(lab->agent, &event) == HEADEND_OK) {
            if (event->kind == kind) {
                return event;
            }
            headend_free(event);
        }
        take_orders(lab, NO_ORDER);
    }
}
